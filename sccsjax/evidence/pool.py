"""The public front of pooling."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.summarising import design_in_words
from sccsjax.errors import InputError
from sccsjax.evidence.fit_terms import AnyFit
from sccsjax.evidence.inputs import One, Source, Where, entries_of, questions_of, sources_of
from sccsjax.evidence.network import Network
from sccsjax.evidence.network_pooling import chosen_terms, question_on, with_sites
from sccsjax.evidence.network_sites import Sorted, refuse_unlike, sorted_out
from sccsjax.evidence.pooled import pool_profiles
from sccsjax.evidence.pooling import MEAN_PRIOR, TAU_PRIOR, Effects, Method, Pooling
from sccsjax.evidence.site import Site
from sccsjax.inference.solved import TermKey
from sccsjax.output.findings import Findings
from sccsjax.settings import check_switches


def pool(
    sites: Site | One | Iterable[Site | One] | Mapping[object, Site | One],
    term: TermKey | None = None,
    *,
    effects: Effects = "fixed",
    level: float = 0.95,
    method: Method = "bayes",
    mean_prior: float = MEAN_PRIOR,
    tau_prior: float = TAU_PRIOR,
    where: Where = None,
    drop_failed: bool = False,
) -> Network:
    """Pools the sites' likelihoods. A site with no event in the window still counts.

    With sites' files, each negative control is pooled over the same sites, and the result is calibrated by them.

    Args:
        sites: A list, or a dict by name, of sites' `.json` files, results of `fit_site`, fits, `Profile`s, or frames
            with `point`, `value` and perhaps `derivative`. Or one frame: a long one with a column that names the sites,
            one with `estimate` and `std_error`, or any kind that OHDSI writes. A frame may be the path of a CSV file.
        term: The fits' term, by row number or name. By default every exposure term, a row each.
        effects: `"fixed"` for one ratio at all sites, or `"random"` for log ratios from a normal distribution.
        level: The confidence level.
        method: For random effects: `"bayes"`, or `"ml"` for maximum likelihood. Estimates with standard errors also
            have `"reml"`, and `"dl"` for DerSimonian and Laird's.
        mean_prior: The standard deviation of the normal prior on the mean log ratio, about 0.
        tau_prior: The scale of the half-normal prior on the log ratios' standard deviation.
        where: Chooses the rows of frames, as in `{"analysis_id": 1, "covariate_id": 1000}`.
        drop_failed: Whether to leave out the sites that failed a check other than that of power.

    Returns:
        The `Network`. Print it, or read its `table()`. A site with no information is left out, with a warning.

    Raises:
        InputError: The sites' designs differ, one is given twice, a frame mixes questions, a file is damaged, or
            no site has information.
        NotApplicableError: The term is held, penalised or a spline's coefficient.
    """
    settings, given = Pooling(effects, level, method, mean_prior, tau_prior), sorted_out(sites)
    check_switches(drop_failed=drop_failed)
    if given.sites:
        return _of_sites(given, term, settings, where, drop_failed=drop_failed)
    if drop_failed:
        raise InputError(
            "only sites' files and the results of fit_site have checks, so no site can be dropped for one."
        )
    sources = _sources(given, term, where)
    return Network(pool_profiles(questions_of(sources, term), settings), partial(_with_design, sources), given.files)


def _of_sites(given: Sorted, key: TermKey | None, settings: Pooling, where: Where, *, drop_failed: bool) -> Network:
    refuse_unlike(given.sites)
    if where and not given.others:
        raise InputError("where chooses the rows of a table of profiles, but none was given. Name the `term`.")
    sources = _sources(given, key, where) if given.others else []
    if any(isinstance(source.content, AnyFit) for source in sources):
        raise InputError("a fit cannot be pooled with sites' files. Make its site's result with fit_site.")
    if twice := [source.name for source in sources if source.name in given.sites]:
        raise InputError(f"the site {twice[0]!r} is given twice, and would count twice.")
    terms, others = chosen_terms(given.sites, key, only_one=bool(sources)), entries_of(sources, key)
    questions = [question_on(term, given.sites, others, drop_failed=drop_failed) for term in terms]
    complete = partial(with_sites, sites=given.sites, terms=terms, questions=questions, settings=settings)
    return Network(pool_profiles(questions, settings), complete, given.files)


def _sources(given: Sorted, term: TermKey | None, where: Where) -> list[Source]:
    """Files of one profile each lend it their names, if it has none."""
    sources = sources_of(given.others, "site", term, where)
    stems = [Path(item).stem for item in given.others if isinstance(item, str | os.PathLike)]
    if isinstance(given.others, dict) or not len(stems) == len(sources) == len(given.others):
        return sources
    pairs = enumerate(zip(sources, stems, strict=True), 1)
    named = [one._replace(name=stem) if one.name == f"site {k}" else one for k, (one, stem) in pairs]
    return named if len({source.name for source in named}) == len(named) else sources


def _with_design(sources: Sequence[Source], found: Findings) -> Findings:
    """If all are fits, they share one."""
    fits = [source.content for source in sources if isinstance(source.content, Fit)]
    if len(fits) < len(sources):
        return found
    return found._replace(method=fits[0].method, design=tuple(design_in_words(analysis_of(fits[0]))))
