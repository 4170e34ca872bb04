"""The energy of a liquid against a fixed, diffuse solid."""

from hpcch.kernels.lanes import Lanes, like, root
from hpcch.model.nodes import Nodes, read
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array


class Wetting(Term):
    """With the interface's term, E tends to σ (free area − cos θ × wetted area). The potential is

        σ_V R |s| / √(s² + δ),    R = 30 s² μ_S − 6 u u_S u_V,

    with σ_V = σ (1 + cos θ)/2, μ_S = W′(u_S) − Δu_S and u_V = 1 − u − u_S. The density is σ_V ∫₀ᵘ R.

    On a flat solid μ_S = 0, and R is the paper's −Δu_S − W′(u) − W′(u_V). On a curved one the paper has
    μ_S without the factor 30 s², and so grows a spurious film on the dry solid.
    """

    tension: float
    solid: Array
    solid_potential: Array
    #: σ_V/σ.
    vapor_share: Array
    localization: float

    def __init__(
        self, tension: float, solid: Array, solid_potential: Array, vapor_share: Array, localization: float
    ) -> None:
        self.tension, self.solid, self.solid_potential = tension, solid, solid_potential
        self.vapor_share, self.localization = vapor_share, localization

    def density(self, at: Nodes) -> Lanes:
        u, solid = at.u, like(at.u, read(self.solid, at))
        curved = read(self.solid_potential, at) * u * (10.0 + u * (6.0 * u - 15.0))
        return (
            self.tension
            * read(self.vapor_share, at)
            * u
            * u
            * (curved + solid * (2.0 * u - 3.0 * (1.0 - solid)))
        )

    def potential(self, at: Nodes) -> Lanes:
        u, slope, solid = at.u, at.slope, read(self.solid, at)
        rest = 1.0 - u
        force = 5.0 * slope * rest * read(self.solid_potential, at) - solid * (rest - solid)
        force = 6.0 * read(self.vapor_share, at) * u * force
        return self.tension * (force * (abs(slope) / root(slope * slope + self.localization)))
