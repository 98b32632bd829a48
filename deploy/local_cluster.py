"""Run a Ray head and worker nodes on this machine, until Ctrl-C or SIGTERM.

Each node has its own processes, object store and folder, as it would on a machine of its own.
Whatever ends this script ends those nodes, and no other.
"""

import argparse
import secrets
import shlex
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from d2dcache.common.errors import InputError, require_range
from d2dcache.runtime.ray.processes import unwinding_on_sigterm
from d2dcache.runtime.ray.supervisor import supervisor


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="nodes besides the head (2)")
    parser.add_argument("--cpus", type=int, default=1, help="CPUs that each node offers (1)")
    parser.add_argument("--port", type=int, default=0, help="the head's port (any free one)")
    parser.add_argument(
        "--host", help="this machine's IP address, to let other machines join (loopback only)"
    )
    parser.add_argument(
        "--token-file",
        type=Path,
        help="the cluster's token, created if missing (a new one in a temporary folder)",
    )
    return parser.parse_args()


def provide_token(path: Path) -> str:
    """The token in `path`, which is created if missing."""
    try:
        if not path.exists():
            path.touch(mode=0o600)
            path.write_text(secrets.token_hex(32))
        token = path.read_text(errors="replace").strip()
    except OSError as error:
        raise InputError(f"cannot use --token-file {path}: {error.strerror}") from None
    if not token:
        raise InputError(f"--token-file {path} is empty")
    return token


def serve(options: argparse.Namespace, stack: ExitStack) -> None:
    """Start the nodes, which end with `stack`, print how to use them, and wait on the head."""
    require_range("--workers", options.workers, low=0)
    require_range("--cpus", options.cpus, low=1)
    require_range("--port", options.port, low=0, high=65535)
    stack.enter_context(unwinding_on_sigterm())
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="d2dcache-token-"))
    token_file = (options.token_file or Path(folder, "token")).absolute()
    token = provide_token(token_file)
    node = partial(supervisor, options.cpus, confines=False, token=token, host=options.host)

    head = stack.enter_context(node(port=options.port))
    address = head.started()
    print(f"head: pid {head.process.pid}")
    workers = [stack.enter_context(node(address=address)) for _ in range(options.workers)]
    for worker in workers:
        worker.started()
        print(f"worker: pid {worker.process.pid}")
    print(
        "Ready. Stop with Ctrl-C. In another terminal:\n"
        f"RAY_AUTH_TOKEN_PATH={shlex.quote(str(token_file))} d2dcache run --address {address}",
        flush=True,
    )
    head.process.wait()
    sys.exit("error: the head node has ended")


def main() -> None:
    try:
        with ExitStack() as stack:
            serve(parse_options(), stack)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
