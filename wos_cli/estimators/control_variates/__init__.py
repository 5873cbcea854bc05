"""Control variates: functions g that nearly solve the problem, so that walks estimate only u − g.

g is fitted by the method of fundamental solutions: it is a sum of point charges outside the domain,
whose strengths come from least-squares collocation. A poor fit costs variance, never bias.

Every fit is made of the same parts:

    basis             families of functions, such as point charges, `panels` and polynomials
    least_squares     the normal equations for their strengths
    growth            the loop that enlarges a fit for as long as that pays
    cost_model        the prices of fitting and of walking

The fits differ in where they put their rows and their functions:

    fitting           the fit to Dirichlet data; start here
    dirichlet_fit     one round of it, on `samples` and `charge_sites`; `patches` solves large ones
    charges           its result, which `potentials` and `far_field` evaluate
    sheets            a first fit of panels, where the domain has sheets
    all_conditions    the fit where there are walls, sources or materials, built on `mixed`

`totals.control_variates` fits one part's flow with the same families and normal equations.
"""
