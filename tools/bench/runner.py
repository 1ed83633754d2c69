"""The command line of the benchmarks."""

from __future__ import annotations

import argparse
import ast
import importlib
import json
import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from sparsebeat.errors import SparsebeatError
from sparsebeat.summaries import plain


def find_suites() -> dict[str, str]:
    """Each suite's summary by its name. Modules are read, not imported, so one cannot break another."""
    suites = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        for statement in ast.parse(path.read_bytes()).body:
            match statement:
                case ast.Assign(targets=[ast.Name(id="SUMMARY")], value=ast.Constant(value=str(summary))):
                    suites[path.stem.replace("_", "-")] = summary
    return suites


def main(argv: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if argv is None else argv
    suites = find_suites()
    parser = argparse.ArgumentParser(prog="python -m tools.bench", description="Run sparsebeat's benchmarks.")
    commands = parser.add_subparsers(dest="suite", required=True, metavar="SUITE")
    for name, summary in {**suites, "all": "every suite in turn"}.items():
        command = commands.add_parser(name, help=summary.replace("%", "%%"), description=summary)
        _add_common_arguments(command)
        if name in suites and arguments[:1] == [name]:
            _add_suite_arguments(name, command)
    args = parser.parse_args(arguments)
    try:
        with redirect_stdout(sys.stderr):
            result = _run_all(list(suites), args) if args.suite == "all" else _run(args.suite, args)
    except (SparsebeatError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bench: interrupted. The same command goes on from here.", file=sys.stderr)
        return 130
    print(json.dumps(result) if args.json else "\n".join(_outline(result)))
    return 1 if result.get("failed_suites") else 0


def _add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, metavar="DIR", help="folder with mitdb/, nstdb/ and other/")
    parser.add_argument("--quick", action="store_true", help="use a little data only")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("bench-results"),
        metavar="DIR",
        help="folder for JSON, plots and finished jobs (default: %(default)s)",
    )
    parser.add_argument(
        "--processes",
        type=int,
        default=min(os.cpu_count() or 1, 8),
        metavar="N",
        help="jobs at once (default: %(default)s)",
    )


def _suite_module(name: str) -> ModuleType:
    return importlib.import_module(f"tools.bench.{name.replace('-', '_')}")


def _add_suite_arguments(name: str, parser: argparse.ArgumentParser) -> None:
    if add_arguments := getattr(_suite_module(name), "add_arguments", None):
        add_arguments(parser)


def _run(name: str, args: argparse.Namespace) -> dict[str, Any]:
    from tools.bench.context import Context

    args.out.mkdir(parents=True, exist_ok=True)
    data = args.data.resolve() if args.data else None
    context = Context(data, args.out, quick=args.quick, processes=max(args.processes, 1), args=args)
    result = _plain(_suite_module(name).run(context))
    if context.job_cpu_s:
        result["job_cpu_s"] = round(context.job_cpu_s, 1)
    path = args.out / f"{name}{'-quick' if args.quick else ''}.json"
    path.write_text(json.dumps(result, indent=1) + "\n")
    print(f"wrote {path}", file=sys.stderr)
    return result


def _run_all(names: list[str], args: argparse.Namespace) -> dict[str, Any]:
    """A suite that cannot run here, for want of data or a tool, is reported and the others go on."""
    results: dict[str, Any] = {}
    for name in names:
        defaults = argparse.ArgumentParser()
        _add_suite_arguments(name, defaults)
        try:
            results[name] = _run(name, defaults.parse_args([], argparse.Namespace(**vars(args))))
        except SparsebeatError as error:
            print(f"bench: {name}: {error}", file=sys.stderr)
            results.setdefault("failed_suites", {})[name] = str(error)
    return results


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy types, and null for what is not finite."""
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else plain(value)


def _outline(result: dict[str, Any], depth: int = 0) -> list[str]:
    """The top three levels, without lists. The JSON file has the rest."""
    lines = []
    for key, value in result.items():
        if isinstance(value, dict) and depth < 2:
            lines += [f"{'  ' * depth}{key}:", *_outline(value, depth + 1)]
        elif not isinstance(value, dict | list):
            shown = f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else value
            lines.append(f"{'  ' * depth}{key}: {shown}")
    return lines
