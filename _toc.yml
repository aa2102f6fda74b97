format: jb-book
root: book/index
parts:
  - caption: In short
    chapters:
      - file: book/article
  - caption: Primer
    chapters:
      - file: book/primer/bending
      - file: book/primer/shapes
  - caption: The paper
    chapters:
      - file: book/1_introduction
      - file: book/2_distortion
      - file: book/3_weak_lensing
      - file: book/4_1_inversion
      - file: book/4_2_boundaries
      - file: book/4_3_masses
      - file: book/5_summary
      - file: book/regimes
      - file: book/stability
      - file: book/rules
      - file: book/departures
  - caption: Beyond the paper
    chapters:
      - file: book/beyond/finite_field
      - file: book/beyond/likelihood
      - file: book/beyond/halo
      - file: book/beyond/redshifts
      - file: book/beyond/counts
      - file: book/beyond/multiple_images
      - file: book/beyond/default_fit
  - caption: Guide
    chapters:
      - file: book/guide/install
      - file: book/guide/parameters
      - file: book/guide/sweeps
      - file: book/guide/your_method
      - file: book/guide/forecast
      - file: book/guide/catalogues
      - file: book/guide/inputs
      - file: book/guide/outputs
      - file: book/guide/surveys
      - file: book/guide/photometric
      - file: book/guide/images
      - file: book/guide/predictions
      - file: book/guide/your_cluster
      - file: book/guide/real_clusters
      - file: book/guide/troubleshooting
      - file: book/guide/benchmarks
  - caption: Reference
    chapters:
      - file: book/figures
      - file: book/guide/glossary
      - file: book/guide/conventions
      - file: book/guide/equations
      - file: book/guide/api
      - file: book/guide/bibliography
