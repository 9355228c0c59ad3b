"""Case files as people save and type them give the clean file's case, or a message with the cause."""

import pytest

from qgfem.case import load_case
from qgfem.errors import InputError

CLEAN = """\
# Café au lait
[physics]
Ro = 0.001
Re = 4500
Fr = 0.1
delta = 0.5

[domain]
x = [0, 1]
y = [-1, 1]
nx = 32

[forcing]
F = ["sin(pi*y)", "0"]

[filter]
kind = "nonlinear"

[time]
dt = 2.5e-5
end = 100
average_from = 20
"""


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=None):
        (path := tmp_path / "gyre.toml").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return load_case(path, overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[physics]\nRo", "[Physics]\nro"),
        ("average_from", "Average-From"),
        ("# Café au lait", "```toml"),
        ("Ro = ", "Ro\u00a0=\u00a0"),
        *[("0.001", typed) for typed in ['"0.001"', ".001", "0,001", "1/1000", "1.d-3", "10^-3", "0.001;"]],
        *[("4500", typed) for typed in ["4500.", "4 500", "4,500.0", "04500", "４５００"]],
        *[("2.5e-5", typed) for typed in ["2.5×10⁻⁵", "2,5e-5", "2.5 x 10^-5  # the paper's", "2.5E−5"]],
        *[("32", typed) for typed in ["32.0", "'32'"]],
        ("[-1, 1]", "[−1, 1.]"),
        *[('"nonlinear"', typed) for typed in ["“nonlinear”", "‘Nonlinear’", "nonlinear", '" NONLINEAR "']],
        *[('"sin(pi*y)"', typed) for typed in ["sin(pi*y)", "“sin πy”", r'"\sin(\pi y)"', "\n“sin(πy)”\n"]],
    ],
)
def test_spellings(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("4500", "4,500", "physics.Re: '4,500' is ambiguous"),
        ("2.5e-5", "2.5*10-5", "time.dt: .* is ambiguous"),
        ("Ro = 0.001", "Ro = Re = 1", "physics.Ro: .* is not a number"),
        ("Fr = 0.1", "Fr = 0.1\nfr = 0.2", "physics.Fr: given twice"),
        ("Fr = 0.1", "Fr = 0.1\nFr = 0.2", "gyre.toml: line 6, 'Fr = 0.2'"),
        ("nx = 32", "nx: 32", "gyre.toml: line 11, 'nx: 32'"),
        ('"nonlinear"', '"nonlinear', "gyre.toml: line 17"),
        ("[physics]", "", "Ro: unknown key; did you mean physics.Ro"),
        ("[physics]", "[[physics]]", "physics: .* is not a table"),
        ("[physics]", "novelty = 1\nformat = 4\n[physics]", "format: 4 .* upgrade"),
        pytest.param("Café", "#" * 500_000, "over 500,000 bytes", id="size"),
        pytest.param("nx", "a." * 100_000 + "a", "over 100 parts", id="dotted key"),
        pytest.param("32", "[" * 5000, "nested too deeply", id="nesting"),
        pytest.param("32", "9" * 5000, "domain.nx: ", id="digits"),
    ],
)
def test_refusals(load, clean, typed, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(clean, typed))


def test_a_code_page_is_not_guessed_where_it_matters(load):
    with pytest.raises(InputError, match=r"line 1, .* save the file as UTF-8"):
        load(f'name = "Café"\n{CLEAN}'.encode("cp1252"))


def test_what_is_not_a_case_file(load, tmp_path):
    with pytest.raises(InputError, match="not a text file"):
        load(b"CDF\x02\0\0\0\x01")
    with pytest.raises(InputError, match="is a folder"):
        load_case(tmp_path)
    with pytest.raises(InputError, match="did you mean four-gyres"):
        load_case("four_gyres")


def test_paths_start_from_the_case_file_or_for_overrides_from_the_working_directory(
    load, tmp_path, monkeypatch
):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    text = CLEAN.replace("nx = 32", r'mesh = "grids\sea.msh"').replace("Fr =", 'topography = "b.nc"\nFr =')
    case = load(text, {"initial.run": "old"})
    assert (case.name, case.space.discretization) == ("gyre", "cg1")
    assert case.domain.mesh == tmp_path / "grids" / "sea.msh"
    assert case.physics.topography.file == tmp_path / "b.nc"
    assert case.initial.run == elsewhere / "old"


def test_a_step_does_not_change_the_scheme_of_a_file_that_names_none(load):
    assert load(CLEAN.replace("dt = 2.5e-5", ""), {"time.dt": 1e-4}).time.scheme == "coupled"
