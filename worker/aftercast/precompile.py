"""`python -m aftercast.precompile` fills the kernel cache, so that no profile has to wait for it."""

from importlib import import_module
from pkgutil import walk_packages

from aftercast.compiled.kernel import Kernel

PACKAGES = (
    "aftercast.models",
    "aftercast.rules",
    "aftercast.evaluation",
    "aftercast.engine",
    "aftercast.outlook",
)


def precompile() -> None:
    for package in PACKAGES:
        for module in walk_packages(import_module(package).__path__, f"{package}."):
            if ".training" in module.name:  # It has no kernels, and needs libraries that may be absent.
                continue
            for value in vars(import_module(module.name)).values():
                if isinstance(value, Kernel):
                    value.load(lambda name: print(f"Compiling {name}", flush=True))


if __name__ == "__main__":
    precompile()
