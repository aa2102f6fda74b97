"""The algorithms of Seitz & Schneider (1995), one file for each section.

In the paper's order: `distortion` (§2), `linear` (§3), `nonlinear` (§4.1), `extrapolation` (§4.2)
and `masses` (§4.3). Lengths are in arcminutes, and every default is the paper's own value.
Shapes have the opposite sign to the paper's, as `lenscore.physics` explains.

Two files are ours: `stability` says why the iteration fails, and `least_squares` repairs it.

The paper's equations, and their code (`lenscore.physics` lists the rest)::

    (2.14)          the integral equation      nonlinear.iterate
    (2.18)–(2.20)   δ from a set of shapes     distortion.solve_distortion
    (2.21)          δ on a grid                distortion.estimate_distortion
    (2.23)          Δθ for δ                   distortion.delta_smoothing_length
    (3.1), (3.2)    γ = δ/2, and its κ         linear.grid_sum
    (3.4)–(3.6)     κ, summed over galaxies    linear.galaxy_sum, which takes δ = ⟨χ⟩
    (3.8)           the mean χ                 linear.mean_chi
    (3.9), (3.12)   κ, summed over the grid    linear.grid_sum
    (3.10)          Δθ for the mean χ          linear.chi_smoothing_length
    (3.11)          the adaptive window s      linear.adaptive_window
    (4.3), (4.7)    one step of the iteration  nonlinear.step
    (4.6)           the factor G               nonlinear.damp, and W in kernel.kernel_spectrum
    (4.8)           χ²                         nonlinear.chi_squared
    (4.10)          λ for no negative mass     masses.lifting_sheet
    (4.11)          the fit of the profile     extrapolation.fit_profile
"""
