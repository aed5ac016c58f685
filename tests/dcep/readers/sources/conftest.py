import pytest

from dcep.readers import build_scenario


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="source.csv", encoding="utf-8"):
        (tmp_path / name).write_text("\n".join(lines), encoding=encoding)
        return tmp_path / name

    return write


@pytest.fixture
def join():
    """The rows of a joined scenario by their times, and its notes."""

    def join(load=1000, weather=24, price=0.1, step="1h", **options):
        made = build_scenario(load=load, weather=weather, price=price, step=step, **options)
        return made.to_frame().set_index("time"), " ".join(made.notes)

    return join
