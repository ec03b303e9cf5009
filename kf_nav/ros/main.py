"""kf_nav_node: start, run and stop. Exits 0 on SIGINT and SIGTERM, and 2 on a wrong setting or library."""

import gc
import os
import sys
import time

from kf_nav.files.errors import LibraryError, explained_imports
from kf_nav.ros.stopping import StopSignal


def main() -> int:
    # Both must precede the slow imports. Matrices this small only lose by BLAS threads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with StopSignal() as stop:
        try:
            import rclpy  # noqa: F401
        except ImportError as error:
            print(f"kf_nav_node needs ROS 2 ({error}). Source its setup.bash.", file=sys.stderr)
            return 2
        try:
            with explained_imports():
                return _run(stop)
        except LibraryError as error:
            print(f"kf_nav cannot start: {error}", file=sys.stderr)
            return 2


def _run(stop: StopSignal) -> int:
    from kf_nav.core.parameter import SettingsError
    from kf_nav.ros.executor import RequestExecutor, ros_context
    from kf_nav.ros.node import NavigationNode
    from kf_nav.ros.parameter_files import split_arguments

    try:
        arguments, files = split_arguments(sys.argv)
        with ros_context(arguments):
            node = NavigationNode(files)
            gc.freeze()  # Spares later collections a walk through every imported module.
            with RequestExecutor(node).serving() as lock:
                while not stop.requested:
                    with lock:
                        pause = node.step()
                    time.sleep(pause)
            node.close()
    except SettingsError as error:
        print(f"kf_nav cannot start: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
