"""What the name of a variable or dimension suggests. A name decides only what the draws leave open."""

# ruff: noqa: RUF001 (Turing users name their variables in Greek)
import re


def _any_of(expression: str) -> re.Pattern[str]:
    return re.compile(expression, re.IGNORECASE)


LABELS = _any_of(
    r"([zscgv]|cl|zeta|z(star|hat)|.*(state|class|clus|alloc|label|comp|assign|categ|member).*)(_.*|\d*)"
)
WEIGHTS = _any_of(r"(theta|lambda|pi|p|w|omega|eta|π|θ|λ|.*(weight|mix|prob|prop|frac).*)\d?")
PARAMETERS = _any_of(r"(.*_)?(mu|means?|locs?|cent(er|re)s?|sigma|sd|scales?|lambda|rates?|μ|σ|λ)s?\d?(_.*)?")
LOCATIONS = _any_of(r"(.*_)?(m|mu|means?|locs?|locations?|cent(er|re)s?|intercepts?|μ)s?\d?(_.*)?")
SCALES = _any_of(
    r"(.*_)?(s|sigma|sigmasq|sd|std|stdev|scale|var|variance|tau|prec|precision|width|σ|τ)s?\d?(_.*)?"
)
TRANSITIONS = _any_of(r"a|p|q|gamma|tpm|γ|.*trans.*")
EMISSIONS = _any_of(r"e|b|phi|psi|.*(emi[st]|obs).*")
BLOCKS = _any_of(r"b|.*(block|connect|edge).*")
COEFFICIENTS = _any_of(r"(alpha|beta|gamma|delta|eta|.*(coef|logit)).*")
PREDICTIONS = _any_of(r"log_?lik.*|[xy]_?(rep|pred|sim|new|hat|tilde|ppc)\w*")
RUNS = _any_of(
    r"(.*[_.])?(run|rep|repl|replicate|replication|chain|batch|seed|job)[_.]?(id|no|number|index)?"
)
STICKS = _any_of(r"v|.*stick.*")
STICKS_IF_NO_WEIGHTS = _any_of(r"beta|nu|β|ν")
COMPONENT_DIMENSION = _any_of(r"k|.*(state|class|clus|comp|regime|topic|mix).*")
#: What ArviZ and xarray call a dimension that the user did not name.
UNNAMED_DIMENSION = _any_of(r"(.*_)?dim_?\d+")
#: The text before the number of a class whose weight brms predicts, against a baseline class.
BEFORE_A_BRMS_LOGIT = _any_of(r"(b_|bs_|bsp_|Intercept_|r_.*__)theta")
#: The text before a number that counts predictors: ``x1``, or in brms ``b_age1`` and ``b_mu1_age1``.
BEFORE_A_PREDICTOR = _any_of(r"(.*[_.:])?x|b_(?!(mu|sigma|theta|nu|shape|phi|kappa|alpha|beta|zi|hu)$).+")
