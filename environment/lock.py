"""`lock.py conda [PLATFORM...]` locks environment.yml; `lock.py pypi` locks what .venv needs beside it."""

import asyncio
import importlib.metadata
import subprocess
import sys
import tempfile

from install import HERE, PREFIX, TORCH, subdir, wishes


async def lock_conda(platform: str) -> None:
    """For the oldest systems that clusters still run, and for any processor of the platform."""
    import rattler

    system = {"__linux": "4.18", "__glibc": "2.28"} if platform.startswith("linux") else {"__osx": "12.0"}
    offered = [(name, version, "0") for name, version in {"__unix": "0", **system}.items()]
    offered.append(("__archspec", "1", platform.replace("-64", "-x86_64").partition("-")[2]))
    virtual = [
        rattler.GenericVirtualPackage(
            rattler.PackageName(name), rattler.Version(version), rattler.BuildString(build)
        )
        for name, version, build in offered
    ]

    async def solved(wanted: list[str]) -> list[str]:
        specs, platforms = [rattler.MatchSpec(wish) for wish in wanted], [platform, "noarch"]
        records = await rattler.solve(["conda-forge"], specs, platforms=platforms, virtual_packages=virtual)
        return sorted(f"{record.name.normalized}={record.version}={record.build}" for record in records)

    base = await solved(wishes())
    more = [line for line in await solved([*base, TORCH]) if line not in base]
    for name, lines in ((platform, base), (f"{platform}-torch", more)):
        (HERE / f"{name}.lock").write_text("\n".join(lines) + "\n")


def lock_pypi() -> None:
    """What conda installed is held at its version and left out, so that no wheel replaces it."""
    from_conda = {
        package.name: package.version
        for package in importlib.metadata.distributions()
        if (package.read_text("INSTALLER") or "conda").strip() == "conda" and package.name != "qgfem"
    }
    with_torch = {line.partition("=")[0] for line in (HERE / f"{subdir()}-torch.lock").read_text().split()}
    with tempfile.NamedTemporaryFile("w") as held:
        print(
            *(f"{name}=={version}" for name, version in from_conda.items()), sep="\n", file=held, flush=True
        )
        compile_lock("pypi.lock", "--extra notebooks --group dev", [held.name], [*from_conda])
        without_torch = [name for name in from_conda if name.lower() not in with_torch]
        compile_lock("pypi-run.lock", "", [held.name, str(HERE / "pypi.lock")], without_torch)


def compile_lock(name: str, extras: str, constraints: list[str], left_out: list[str]) -> None:
    words = f"pip compile --quiet pyproject.toml --extra mesh {extras} --universal --python-version 3.13"
    words += " --generate-hashes --no-header --no-annotate"
    options = [f"--no-emit-package={package}" for package in (*left_out, "gmsh")]  # which has no record
    options += [f"--constraints={path}" for path in constraints] + [f"--output-file={HERE / name}"]
    subprocess.run([PREFIX / "bin" / "uv", *words.split(), *options], cwd=HERE.parent, check=True)


if sys.argv[1] == "pypi":
    lock_pypi()
else:
    for name in sys.argv[2:] or [subdir()]:
        asyncio.run(lock_conda(name))
