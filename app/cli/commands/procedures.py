"""The commands that run a procedure. Their options and output come from its declaration."""

import argparse
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from sensorbench.app.cli.options import (
    BENCH_OPTIONS,
    Command,
    add_common,
    add_output,
    add_project,
    name_value,
)
from sensorbench.app.cli.reply import Reply, opened_bench
from sensorbench.app.cli.terminal import attended
from sensorbench.core import Bench, BoardError, InputError
from sensorbench.core.analysis.wording import aligned
from sensorbench.core.io.writing import check_json_output, check_output
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.procedure import Measurement, Procedure
from sensorbench.core.procedures.calibration import COMMAND_PARAMETERS, plan_text
from sensorbench.core.procedures.measuring import measurements_of, tolerantly
from sensorbench.core.procedures.sweeps.points import Checkpoints
from sensorbench.core.registry import GENERAL, find_procedure

PREFIX = "parameter_"  # Keeps a procedure's parameters apart from the common options.
LONG_S = 10  # A procedure that takes longer says so first.


def commands() -> Iterator[Command]:
    yield Command(
        "calibrate", "Calibrate the chip, and save the result.", _add_calibrate, _calibrate
    )
    yield Command("measure", "Run one measurement: ours, or your own.", _add_measure, _measure)
    for name in ("sweep", "optimize", "eye", "selftest", "emva"):
        procedure, run = GENERAL[name], _self_test if name == "selftest" else partial(_run, name)
        yield Command(name, f"{procedure.title}.", partial(_add_general, procedure), run)
    yield Command("procedures", "List what this bench can run, and why not.", _add_common, _list)


def _add_common(parser: ArgumentParser) -> None:
    add_common(parser, (*BENCH_OPTIONS, "plugin"))


def _add_general(procedure: Procedure, parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    parser.description = f"{procedure.title}. {procedure.method}".replace("%", "%%")
    _add_parameters(parser, procedure.parameters)
    add_project(parser)
    if procedure.outputs:
        add_output(parser, f"a {' or '.join(procedure.outputs)} file for the result")


def _add_calibrate(parser: ArgumentParser) -> None:
    add_common(parser, BENCH_OPTIONS)
    parser.add_argument("steps", nargs="+", metavar="STEP", help="flat, linearity, ramp or all")
    _add_parameters(parser, COMMAND_PARAMETERS)
    add_project(parser)
    add_output(parser, "the calibration file to write (JSON)")


def _add_measure(parser: ArgumentParser) -> None:
    _add_common(parser)
    kinds = measurements_of(None)
    names = f"{', '.join(kinds)}; one of the chip's own, such as adc; or your own FILE.py"
    parser.add_argument("kind", metavar="KIND", help=names)
    parser.add_argument("--uncorrected", action="store_true", help="switch all corrections off")
    by_key: dict[str, list[tuple[str, Parameter]]] = {}
    for kind, measurement in kinds.items():
        for parameter in measurement.parameters:
            by_key.setdefault(parameter.key, []).append((kind, parameter))
    for users in by_key.values():
        defaults = ", ".join(f"{kind}{_default(parameter, ' ({})')}" for kind, parameter in users)
        is_switch = all(parameter.is_switch for _, parameter in users)
        _add_option(parser, users[0][1], f"{users[0][1].help} For {defaults}.", is_switch)
    add_project(parser)
    add_output(parser, "a .csv file for the table")


def _add_parameters(parser: ArgumentParser, parameters: Iterable[Parameter]) -> None:
    for parameter in parameters:
        if parameter.key == "spans":
            keys = {"nargs": "+", "type": name_value, "metavar": "NAME=RANGE"}
            parser.add_argument(f"{PREFIX}spans", **keys, help=parameter.help)  # type: ignore[arg-type]
        elif parameter.key == "folder":
            keys = {"dest": f"{PREFIX}folder", "metavar": "FOLDER"}
            parser.add_argument("-o", "--output", **keys, help=parameter.help)  # type: ignore[arg-type]
        else:
            text = parameter.help + _default(parameter, " Default: {}.")
            _add_option(parser, parameter, text, parameter.is_switch)


def _add_option(parser: ArgumentParser, parameter: Parameter, text: str, is_switch: bool) -> None:
    """Values stay text here. The procedure checks them, as it does a script's."""
    flag, key = f"--{parameter.key.replace('_', '-')}", PREFIX + parameter.key
    kind: dict[str, Any] = {"metavar": (parameter.unit or parameter.key).upper()}
    if is_switch:
        kind = {"action": argparse.BooleanOptionalAction if parameter.default else "store_true"}
    parser.add_argument(flag, dest=key, default=None, help=text.replace("%", "%%"), **kind)


def _default(parameter: Parameter, form: str) -> str:
    has_one = parameter.default is not None and not parameter.is_switch
    return form.format(f"{parameter.default} {parameter.unit}".strip()) if has_one else ""


def _given(args: Namespace) -> dict[str, Any]:
    own = {key: value for key, value in vars(args).items() if key.startswith(PREFIX)}
    given = {key.removeprefix(PREFIX): value for key, value in own.items() if value is not None}
    if len(dict(given.get("spans", ()))) < len(given.get("spans", ())):
        raise InputError("A setting is named twice. Give each one range.")
    return given


def _calibrate(args: Namespace) -> Reply:
    reply = _run(f"calibrate {' '.join(args.steps)}", args)
    if not (args.output or args.project):
        reply.lines.append("Nothing was saved: add -o FILE.json to keep a calibration.")
    return reply


def _measure(args: Namespace) -> Reply:
    def uncorrect(bench: Bench) -> None:
        if args.uncorrected:
            bench.edit(bench.chip.uncorrected(bench.calibration.setup))

    return _run(f"measure {args.kind}", args, uncorrect)


def _self_test(args: Namespace) -> Reply:
    try:
        return _run("selftest", args)
    except BoardError as error:
        return Reply.of(SelfTestResult.of_unusable_board(error))


def _run(name: str, args: Namespace, prepare: Callable[[Bench], None] = lambda _: None) -> Reply:
    given, output = _given(args), getattr(args, "output", None)
    chosen: list[Procedure] = []
    if name == "emva" and not ("folder" in given or args.project):
        raise InputError("emva needs a place for its frames. Add -o FOLDER, or --project.")

    def check(bench: Bench) -> None:
        """Check the request before the die is powered up."""
        nonlocal given
        chosen.append(procedure := find_procedure(bench.chip, name))
        if isinstance(procedure, Measurement):
            given = tolerantly(procedure, given)
        _check_output(output, procedure.outputs)
        budget = procedure.estimate(bench, **given)
        if budget.needs_check or budget.bench_seconds(bench) > LONG_S:
            print(plan_text(bench, budget), file=sys.stderr)

    with opened_bench(args, check) as bench, attended(bench) as run:
        prepare(bench)
        run.operator.on_partial = Checkpoints(output)
        reply = Reply.of(result := chosen[0].execute(run, **given))
    reply.note_stored(bench)
    if output and not result.is_empty:
        reply.save(output, result.save, result.saved_text(output))
    return reply


def _check_output(path: Any, suffixes: Sequence[str]) -> None:
    if not path:
        return
    is_calibration = suffixes == (".json",)  # Its file may have any ending.
    if is_calibration or check_output(path, tuple(suffixes)) == ".json":
        check_json_output(path, is_record=False)


def _list(args: Namespace) -> Reply:
    with Bench.open(args.chip, args.device, args.calibration, args.bench, powered=False) as bench:
        found = {
            name: {
                "title": procedure.title,
                "method": procedure.method,
                "parameters": procedure.defaults(bench),
                "unavailable": procedure.unavailable(bench) or None,
            }
            for name, procedure in bench.procedures.items()
        }
    rows = [
        (name, str(each["title"]), f"Not available: {why}" if (why := each["unavailable"]) else "")
        for name, each in found.items()
    ]
    return Reply(aligned(rows), {"procedures": found})
