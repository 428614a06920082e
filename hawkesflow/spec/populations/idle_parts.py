"""Find the parts of a population that are written, but can have no effect."""

from collections.abc import Iterable, Iterator

from hawkesflow.engines.hints import detects_anybody
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Constant
from hawkesflow.spec.unused_keys import Unused, value_at

_NEVER = Constant(value=0)


def idle_parts(model: Model, swept: Iterable[str] = ()) -> Iterator[Unused]:
    """`swept` are the paths that axes set, which may give a part its use."""
    steps = [path.split(".") for path in swept]
    ends, anywhere = {each[-1] for each in steps}, {step for each in steps for step in each}
    if "groups" in ends or any(len(each) == 2 and each[0] == "groups" for each in steps):
        return
    groups, people = model.members(), model.population
    own_sizes = (value_at(each, ("population", "size")) for each in (model.groups or {}).values())
    if model.groups and people and people.size is not None and all(own_sizes):
        advice = "every group has a size of its own, and the total is their sum. Remove it."
        yield Unused(("model", "population", "size"), advice, ("model", "groups"))
    plans = [each.vaccination for each in (people, *(g.population for g in groups)) if each]
    may_get_doses = "doses" in anywhere or ends & {"vaccination", "population"}
    if not may_get_doses and all(plan.doses == _NEVER for plan in plans if plan):
        advice = "nobody gets a dose. Add `doses`, or give those protected already as `immune`."
        yield Unused(("model", "population", "vaccination"), advice, ("model", "population"))
    if not may_get_doses and plans and plans[0] and plans[0].doses == _NEVER:
        advice = "it orders the model's own `doses`, and there are none. Add them, or remove it."
        yield Unused(("model", "population", "vaccination", "priority"), advice)
    may_change = anywhere & {"efficacy", "waning"} or ends & {"vaccination", "population"}
    if not may_change and (why := _why_no_case_has_a_dose(model)):
        yield from (
            Unused(("model", "outcomes", n, "protection"), why) for n in model.outcomes or ()
        )
    following = [n for n, each in (model.outcomes or {}).items() if each.after == "detected"]
    if following and not anywhere & {"detection", "kernel"} and not detects_anybody(model):
        advice = "no case is ever detected. Add `detection`, or let it follow `infected`."
        yield from (Unused(("model", "outcomes", name), advice) for name in following)


def _why_no_case_has_a_dose(model: Model) -> str | None:
    people = [each.population for each in model.members() if each.population]
    plans = [(each.vaccination, each.waning) for each in people if each.vaccination]
    if not plans:
        return "nobody is vaccinated. Add `population.vaccination`, with its `doses`."
    if all(plan.efficacy == 1 and waning is None for plan, waning in plans):
        return "with an `efficacy` of 1, the default, nobody is infected after a dose. Lower that."
    return None
