"""Writes the FMU's zip file."""

import uuid
import zipfile
from pathlib import Path

from dcep.arguments import PlantLike, as_plant
from dcep.fmu.binaries import binaries
from dcep.fmu.description import description
from dcep.fmu.model import model_of
from dcep.fmu.source import c_source
from dcep_components.base.errors import InputError
from dcep_components.base.files import replacing


def export(plant: PlantLike, out: str | Path, *, all_platforms: bool = False) -> Path:
    """Writes the plant as an FMI 2.0 co-simulation FMU, with its C source and a binary for this machine.

    `all_platforms` builds for 64-bit Linux, Windows and macOS instead, which needs the `fast` extra.
    """
    path = Path(out)
    if path.suffix.lower() != ".fmu" or path.is_dir():
        raise InputError(f"{out}: an FMU is a file whose name ends in .fmu. Name one, as in plant.fmu.")
    model = model_of(as_plant(plant))
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, c_source(model, ''))}}}"  # so it changes exactly when the plant does
    source, file = c_source(model, guid), f"{model.identifier}.c"
    members = {
        "modelDescription.xml": description(model, guid, file),
        f"sources/{file}": source.encode(),
        **{f"binaries/{name}": binary for name, binary in binaries(source, model.identifier, all_platforms).items()},
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # with no date, the same plant gives the same file
            member.external_attr = 0o100644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return path
