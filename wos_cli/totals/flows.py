"""The terms that make up the flow through a fixed part, by Green's identity.

With φ from `collar`, any fit h, and e = u − h:

    ∮ k ∂u/∂n = ∮ k ∂h/∂n + ∫ k ∇e·∇φ − ∫_walls φ k ∂e/∂n − ∫ φ (s − σe)

where s, and the walls' flows, are what h leaves of them.
"""

from wos_cli.totals.crossing import Crossing
from wos_cli.totals.far_sphere import Escape
from wos_cli.totals.in_volume import VolumeLoss
from wos_cli.totals.on_surface import FitFlow, SideLoss
from wos_cli.totals.schedule import Term
from wos_cli.totals.setting import Setting
from wos_cli.totals.values import EquationValues


def terms_of_flow(setting: Setting, part: int) -> list[Term]:
    alone, values = setting.is_only_outlet(part), setting.values
    terms: list[Term] = [Crossing(part)] if not alone else [Escape()] if setting.escapes else []
    if not isinstance(values, EquationValues):
        return terms
    if values.fit and not alone:
        terms.append(FitFlow(part))
    if values.data.medium.has_walls:
        terms.append(SideLoss(part))
    if values.data.medium.has_volume:
        terms.append(VolumeLoss(part))
    return terms
