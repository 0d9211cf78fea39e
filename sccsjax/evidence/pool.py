"""The public front of pooling."""

from sccsjax.evidence.inputs import Given, Where, questions_of, sources_of
from sccsjax.evidence.pooled import Pooled, pool_profiles
from sccsjax.evidence.pooling import MEAN_PRIOR, TAU_PRIOR, Effects, Method, Pooling
from sccsjax.inference.solved import TermKey


def pool(
    sites: Given,
    term: TermKey | None = None,
    *,
    effects: Effects = "fixed",
    level: float = 0.95,
    method: Method = "bayes",
    mean_prior: float = MEAN_PRIOR,
    tau_prior: float = TAU_PRIOR,
    where: Where = None,
) -> Pooled:
    """Pools the sites' likelihoods. A site with no event in the window still counts.

    Args:
        sites: A list, or a dict by name, of fits, `Profile`s, or frames with `point`, `value` and perhaps `derivative`.
            Or one frame: a long one with a column that names the sites, one with `estimate` and `std_error`, or any
            kind that OHDSI writes. A frame may be the path of a CSV file.
        term: The fits' term, by row number or name. By default every exposure term, a row each.
        effects: `"fixed"` for one ratio at all sites, or `"random"` for log ratios from a normal distribution.
        level: The confidence level.
        method: For random effects: `"bayes"`, or `"ml"` for maximum likelihood. Estimates with standard errors also
            have `"reml"`, and `"dl"` for DerSimonian and Laird's.
        mean_prior: The standard deviation of the normal prior on the mean log ratio, about 0.
        tau_prior: The scale of the half-normal prior on the log ratios' standard deviation.
        where: Chooses the rows of frames, as in `{"analysis_id": 1, "covariate_id": 1000}`.

    Returns:
        The `Pooled` result. Print it, or read its `table()`. A site with no information is left out, with a warning.

    Raises:
        InputError: The sites' designs differ, one is given twice, a frame mixes questions, or none has information.
        NotApplicableError: The term is held, penalised or a spline's coefficient.
    """
    settings = Pooling(effects, level, method, mean_prior, tau_prior)
    return pool_profiles(questions_of(sources_of(sites, "site", term, where), term), settings)
