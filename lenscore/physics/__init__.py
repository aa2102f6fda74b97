"""What a lens does: the grid, local relations, the kernel, lens models and galaxies.

The code uses the physical sign of shapes: the mean χ is +δ, where the paper has −δ. So every χ
here, of an image or a source, is minus the paper's. In Eq. (2.16) that is the same as reversing g.

The paper's equations, and their code (`lenscore.paper` lists the rest)::

    (2.1), (2.2)    Σcrit                      density.critical_density
    (2.3)           ψ, in closed form          ellipsoid.Ellipsoid.potential
    (2.4), (2.7)    κ and γ of a halo          lenses.Halo, by ellipsoid.Ellipsoid
    (2.5)           ∇ψ of the lens equation    ellipsoid.Ellipsoid.deflection
    (2.6)           det A                      local.jacobian_determinant
    (2.8)           γ as a complex number      a convention throughout
    (2.9), (4.4)    γ from κ                   kernel.shear_from_kappa
    (2.10)          the kernel D               kernel.kernel
    (2.11), (4.1)   κ from γ                   kernel.kappa_from_shear
    (2.12)          the distortion δ           local.distortion
    (2.13), (4.2)   γ from δ and the parity    local.shear_from_distortion
    (2.15)          χ from second moments      local.chi_from_moments
    (2.16)          χ of source and image      local.source_chi, local.image_chi
    (2.17)          the reduced shear g        local.reduced_shear
    (2.22)          the source shapes          galaxies.draw_sources
    (3.3), (4.9)    ζ and σ_χ                  galaxies.image_statistics
    (3.7)           the window W               kernel.window
    (4.5)           the parity                 local.parity
    (4.10)          the mass sheet             local.add_mass_sheet
    (4.11)          the outer profile          lenses.PowerLaw
"""

from lenscore.physics.arrays import Array
from lenscore.physics.galaxies import Galaxies
from lenscore.physics.grid import Grid
from lenscore.physics.lenses import AnyLens
from lenscore.physics.reconstruction import Reconstruction

__all__ = ["AnyLens", "Array", "Galaxies", "Grid", "Reconstruction"]
