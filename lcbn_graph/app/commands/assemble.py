"""lcbn assemble."""

import re
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
import typer

import lcbn_graph as lg
from lcbn_graph.app import assumptions as a
from lcbn_graph.app import options as o
from lcbn_graph.app.delivery import Delivery, claim
from lcbn_graph.app.inputs import check_edge_order, given_q
from lcbn_graph.app.power import USUAL_POWER, PowerView
from lcbn_graph.app.terminal.console import progress_bar
from lcbn_graph.data.arguments import check_count, check_level
from lcbn_graph.data.labels import Label, listing, match_labels
from lcbn_graph.design.bank import Bank
from lcbn_graph.graph.levels import with_level_entries
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.writing import csv_text
from lcbn_graph.model.core import parameters_of

RANGE = re.compile(r"(\d+)|(\d*)-(\d+)")
SHARED_FILES = "hierarchy.csv", "accuracy.csv", "report.html"


def _range(text: str) -> tuple[int, int | None]:
    if not (found := RANGE.fullmatch(text.replace(" ", ""))):
        raise lg.InputError(
            f"--per-skill takes the least number of items, such as 3, or a range such as 2-5, with "
            f"or without SKILL= before it; not {text!r}."
        )
    return int(found[1] or found[2] or 0), int(found[3]) if found[3] else None


def _per_skill(texts: list[str], skills: list[Label]) -> dict[Label, Any]:
    """A skill's own range replaces the one for all."""
    for_all = [_range(text) for text in texts if "=" not in text]
    if len(set(for_all)) > 1:
        raise lg.InputError("--per-skill gives two ranges for all skills. Keep one.")
    named = o.labelled([text for text in texts if "=" in text], "--per-skill", skills)
    ranges = dict.fromkeys(skills, for_all[0]) if for_all else {}
    return ranges | {skill: _range(text) for skill, text in named.items()}


def _items(texts: list[str] | None, option: str, items: list[Label]) -> list[Label]:
    matched = match_labels(texts or [], items, option)
    if unknown := [text for text in texts or [] if text not in matched]:
        raise lg.InputError(
            f"{option} names {listing(unknown)}, not among the bank's items: {listing(items)}. "
            "Repeat the option for each item."
        )
    return list(matched.values())


@o.reads(*o.FOR_DESIGN)
def assemble(
    length: Annotated[int, typer.Option(help="Items in each form.")],
    model: Annotated[
        Path | None, typer.Argument(help="The bank, as a model.json from lcbn fit. Or give --q.")
    ] = None,
    q: Annotated[Path | None, typer.Option(help="The Q-matrix of a bank without a model.")] = None,
    hierarchy: Annotated[Path | None, typer.Option(help="The hierarchy, with --q.")] = None,
    goal: Annotated[
        str, typer.Option(metavar="mastery|edges", help="Classify students, or test the edges.")
    ] = "mastery",
    forms: Annotated[int, typer.Option(help="How many forms, of like quality.")] = 1,
    per_skill: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[SKILL=]LEAST[-MOST]", help="Items for each skill, or for one. Repeatable."
        ),
    ] = None,
    include: Annotated[
        list[str] | None, typer.Option(metavar="ITEM", help="Put it in every form. Repeatable.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="ITEM", help="Put it in no form. Repeatable.")
    ] = None,
    power: Annotated[
        float | None,
        typer.Option(
            help="Give the students needed to support each edge with this probability.",
            show_default=f"{USUAL_POWER} for the goal edges",
        ),
    ] = None,
    out: o.Folder = Path("lcbn-forms"),
    seed: o.Seed = 0,
    jobs: o.Jobs = 1,
    as_json: o.Json = False,
    measurement: Annotated[
        str | None, typer.Option(help="With --q: dina, dino, acdm, llm, rrum, gdina or lcdm.")
    ] = None,
    t: a.T = None,
    slip: a.Slip = None,
    guess: a.Guess = None,
    items: a.ItemFile = None,
    skill_slope: a.SkillSlope = None,
    item_slope: a.ItemSlope = None,
    leak: a.Leak = None,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Choose the items of one form or several from a bank."""
    from lcbn_graph.app.forms import Assembly

    assumed = a.Assumptions(t, slip, guess, items, skill_slope, item_slope, leak)
    if power is not None:
        check_level(power, "--power")
    if model:
        others = {"q": q, "hierarchy": hierarchy, "measurement": measurement} | asdict(assumed)
        others |= {name: getattr(reading, name) for name in o.FOR_DESIGN}
        if extra := a.flags(others):
            raise lg.InputError(
                f"A model file holds the whole bank, so it cannot be combined with "
                f"{', '.join(extra)}. Keep one."
            )
        bank = lg.load(model)
        source = model
        assumptions = f"from the model in {model.name}"
    elif q:
        check_edge_order(reading, hierarchy)
        g = lg.read_hierarchy(hierarchy, **reading.for_hierarchy) if hierarchy else nx.DiGraph()
        needs = given_q(q, reading, g)
        values = assumed.arguments(needs, reading.encoding)
        values["measurement"] = measurement or "dina"
        bank = lg.LCBN.build(g, needs, **values)
        source = q
        assumptions = assumed.in_words()
    else:
        raise lg.InputError("Give a bank: a model.json from lcbn fit, or a Q-matrix with --q.")
    names = list(Bank(bank).parts)
    demands = (
        _per_skill(per_skill or [], list(with_level_entries(bank.q).columns)),
        _items(include, "--include", names),
        _items(exclude, "--exclude", names),
    )
    numbers = range(1, check_count(forms, "--forms") + 1)
    q_files = [f"form_{number}_q.csv" for number in numbers]
    edges_file, accuracy_file, report = SHARED_FILES
    claim(out, [*q_files, *SHARED_FILES], [model, q, hierarchy, items])

    with progress_bar() as progress:
        progress("Choosing the items", 0, None)
        with warnings.catch_warnings(record=True) as raised:
            chosen = lg.assemble(bank, length, goal, forms, *demands, seed=seed)  # type: ignore[arg-type]
        for warning in raised:
            warnings.warn(warning.message, stacklevel=1)
        found = Assembly(chosen, goal, assumptions, [str(one.message) for one in raised])
        if (wanted := power or (USUAL_POWER if goal == "edges" else None)) and bank.hierarchy.edges:
            for form in chosen:
                table = lg.edge_power(form.model, wanted, seed=seed, n_jobs=jobs, progress=progress)
                found.power.append(PowerView(table, wanted, f"simulated {assumptions}"))
        elif wanted:
            raise lg.InputError("--power is about edges, and this bank has none. Leave it out.")
        progress("Checking the forms", 0, None)
        files = {
            name: csv_text(with_level_entries(form.q).rename_axis("item"))
            for name, form in zip(q_files, chosen, strict=True)
        }
        files[edges_file] = hierarchy_table(parameters_of(bank).structure.dag)
        files[accuracy_file] = csv_text(found.accuracy(), index=False)
        files[report] = found.page(source.name)
    delivery = Delivery(out)
    delivery.write(files)
    delivery.conclude(as_json, found.to_dict, found.summary, report)
