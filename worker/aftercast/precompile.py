"""`python -m aftercast.precompile` fills the kernel cache, so that no profile has to wait for it."""

from importlib import import_module
from pkgutil import walk_packages

from aftercast.compiled.kernel import Kernel
from aftercast.compiled.together import load_together
from aftercast.engine.step.kernels import step

PACKAGES = (
    "aftercast.models",
    "aftercast.rules",
    "aftercast.evaluation",
    "aftercast.engine",
    "aftercast.outlook",
)


def precompile() -> None:
    kernels = [step]
    for package in PACKAGES:
        for module in walk_packages(import_module(package).__path__, f"{package}."):
            if ".training" in module.name:  # It has no kernels, and needs libraries that may be absent.
                continue
            kernels += (
                value for value in vars(import_module(module.name)).values() if isinstance(value, Kernel)
            )
    load_together(kernels, lambda name: print(f"Compiling {name}", flush=True))


if __name__ == "__main__":
    precompile()
