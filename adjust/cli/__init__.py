"""The command line. Each command has a module that parses, calls the library and prints."""

import os
import sys

import click

import adjust
from adjust.cli import calibrate, compare, convert, evaluate, fit, new, plan, run, show, simulate
from adjust.cli.terminal import prepare_streams, tell
from adjust.exceptions import InputError, SolveError, notes_of


@click.group(
    commands=[
        run.run,
        show.show,
        new.new,
        convert.convert,
        plan.plan,
        simulate.simulate,
        compare.compare,
        calibrate.calibrate,
        evaluate.evaluate,
        fit.fit,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110, "show_default": True},
)
@click.version_option(adjust.__version__, message="adjust %(version)s")
def commands() -> None:
    """Least-squares adjustment of survey networks that keeps every shared error.

    Start with `adjust new DIR`. Each command's --help has an example, on the folder networks/ of the source.
    """


def main(arguments: list[str]) -> int:
    """Exit status: 0 a result, 2 bad input or usage, 3 no solution, 4 some jobs failed, 130 interrupted."""
    prepare_streams()
    try:
        return commands.main(arguments, "adjust", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except click.Abort:
        tell("stopped")
        return 130
    except InputError as error:
        for line in str(error).split("\n"):
            tell(f"{'warning' if line in notes_of(error) else 'error'}: {line}")
        return 2
    except SolveError as error:
        tell(f"no solution: {error}")
        return 3
    except MemoryError:
        tell("no solution: the machine ran out of memory")
        return 3
    except OSError as error:
        # Python flushes stdout once more on exit, which would fail in the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        tell(f"error: {error}")
        return 2
