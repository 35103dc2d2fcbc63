"""The `sensorbench` command."""

import json
import logging
import os
import sys
from collections.abc import Sequence
from typing import TextIO

from sensorbench.app.cli.arguments import parse
from sensorbench.app.cli.commands import serve
from sensorbench.core import BenchError, InputError
from sensorbench.core.bench.computer import NO_MEMORY
from sensorbench.core.io.writing import revising

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("sensorbench").setLevel(logging.INFO)
    out = sys.stdout
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        # In a process of its own, nothing but the reply may reach the reader of the JSON.
        is_own = argv is None and args.json and args.run is not serve.run
        out = _take_stdout() if is_own else sys.stdout
        with revising():
            reply = args.run(args)
        if args.json and reply.fields is not None:
            print(json.dumps(reply.fields, allow_nan=False), file=out, flush=True)
        elif reply.lines:
            encoding = sys.stdout.encoding or "utf-8"
            text = "\n".join(reply.lines).encode(encoding, "replace").decode(encoding)
            print(text, file=out, flush=True)
    except BenchError as error:
        return _fail(str(error), EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except KeyboardInterrupt:
        return _fail("Cancelled.")
    except MemoryError:
        return _fail(NO_MEMORY)
    except BrokenPipeError:
        # Whoever reads the output has seen enough. Keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())
        return 0
    except Exception as error:
        if os.environ.get("SENSORBENCH_DEBUG"):
            raise
        return _fail(f"Unexpected error: {error!r:.300}. Set SENSORBENCH_DEBUG=1 to see where.")
    return _fail(reply.failure) if reply.failure else 0


def _take_stdout() -> TextIO:
    """Give the standard output, and send what C libraries and their children print to stderr."""
    own = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return open(own, "w", encoding=sys.stdout.encoding, closefd=False)


def _fail(message: str, status: int = EXIT_FAILED) -> int:
    print(f"sensorbench: {message}", file=sys.stderr)
    return status
