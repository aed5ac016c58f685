"""An FMU's modelDescription.xml."""

import math
from importlib.metadata import version
from xml.etree import ElementTree as xml

from dcep.fmu.model import Model
from dcep_components.base.declaration import Variable
from dcep_components.base.files import printable
from dcep_control.site.clock import DAY


def description(model: Model, guid: str, source: str) -> bytes:
    root = xml.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=printable(model.name),
        guid=guid,
        description=f"A district cooling plant. A communication step is a whole multiple of {model.step:g} s.",
        generationTool=f"dcep {version('dcep')}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    abilities = "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate", "canSerializeFMUstate"
    kind = xml.SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=model.identifier)
    xml.SubElement(xml.SubElement(kind, "SourceFiles"), "File", name=source)
    units = xml.SubElement(root, "UnitDefinitions")
    for unit in sorted({printable(variable.unit) for variable in model.variables} - {""}):
        xml.SubElement(units, "Unit", name=unit)
    categories = xml.SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        xml.SubElement(categories, "Category", name=category)
    day = math.ceil(DAY / model.step) * model.step
    xml.SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(day), stepSize=repr(model.step))
    variables = xml.SubElement(root, "ModelVariables")
    outputs = xml.SubElement(xml.SubElement(root, "ModelStructure"), "Outputs")
    for reference, (variable, text) in enumerate(model.variables.items()):
        is_input = reference < len(model.inputs)
        role = {"causality": "input"} if is_input else {"causality": "output", "initial": "exact"}
        name = printable(variable.name)
        entry = xml.SubElement(variables, "ScalarVariable", role, name=name, valueReference=str(reference))
        entry.set("description", text)
        xml.SubElement(entry, "Real", _real(variable, is_input))
        if not is_input:  # no output changes before the next step, so tools may close a loop around the plant
            xml.SubElement(outputs, "Unknown", index=str(reference + 1), dependencies="")
    xml.indent(root)
    return xml.tostring(root, encoding="UTF-8", xml_declaration=True)


def _real(variable: Variable, is_input: bool) -> dict[str, str]:
    numbers = {"start": variable.start} | ({"min": variable.lower, "max": variable.upper} if is_input else {})
    unit = {"unit": printable(variable.unit)} if variable.unit else {}
    return unit | {key: repr(float(value)) for key, value in numbers.items() if math.isfinite(value)}
