"""`lock.py conda [PLATFORM...]` locks environment.yml; `lock.py pypi` locks what .venv needs beside it."""

import asyncio
import importlib.metadata
import subprocess
import sys
import tempfile

from install import HERE, PREFIX, subdir, wishes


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
    specs = [rattler.MatchSpec(wish) for wish in wishes()]
    records = await rattler.solve(
        ["conda-forge"], specs, platforms=[platform, "noarch"], virtual_packages=virtual
    )
    lines = sorted(f"{record.name.normalized}={record.version}={record.build}\n" for record in records)
    (HERE / f"{platform}.lock").write_text("".join(lines))


def lock_pypi() -> None:
    """What conda installed is held at its version and left out, so that no wheel replaces it."""
    from_conda = {
        package.name: package.version
        for package in importlib.metadata.distributions()
        if (package.read_text("INSTALLER") or "conda").strip() == "conda" and package.name != "qgfem"
    }
    with tempfile.NamedTemporaryFile("w") as held:
        print(
            *(f"{name}=={version}" for name, version in from_conda.items()), sep="\n", file=held, flush=True
        )
        words = "pip compile --quiet pyproject.toml --extra mesh --extra notebooks --group dev --universal"
        words += " --python-version 3.13 --generate-hashes --no-header --no-annotate"
        left_out = [f"--no-emit-package={name}" for name in (*from_conda, "gmsh")]  # which has no record
        files = ["--constraints", held.name, "--output-file", str(HERE / "pypi.lock")]
        subprocess.run(
            [PREFIX / "bin" / "uv", *words.split(), *left_out, *files], cwd=HERE.parent, check=True
        )


if sys.argv[1] == "pypi":
    lock_pypi()
else:
    for name in sys.argv[2:] or [subdir()]:
        asyncio.run(lock_conda(name))
