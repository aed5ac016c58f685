"""Reading the JSON file that holds what a controller learned."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dcep_components.base.errors import InputError, suggest
from dcep_components.base.files import read_text
from dcep_control.running.policy import FORMAT, Policy, finite_array

MAX_BYTES = 200_000_000


def read_policy(
    path: str | Path,
    kinds: Mapping[str, type[Policy]],
    settings: Mapping[str, Any],
    common: Callable[[type[Policy]], Mapping[str, Any]] = lambda kind: {},
) -> Policy:
    """The policy in a file, named by its stem, with `settings` in place of those that it was trained with.

    `common` gives the further settings that a policy of its kind takes.
    """
    text = read_text(path, MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Give a file that `dcep train` wrote.") from None
    shapes = {"controller": str, "inputs": list, "states": list, "learning_curve": list}
    shapes |= dict.fromkeys(("settings", "training", "learned"), dict)
    if isinstance(document, dict) and document.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path}: format {document['format']!r} is not one that this version reads. Upgrade dcep.")
    for key, shape in {"format": int, **shapes}.items():
        if not (isinstance(document, dict) and isinstance(document.get(key), shape)):
            raise InputError(f"{path}: not a policy, as it has no valid '{key}'. Give a file that `dcep train` wrote.")
    if (kind := document["controller"]) not in kinds:
        raise InputError(f"{path}: unknown controller '{kind}'. {suggest(kind, kinds)}")
    try:
        policy = kinds[kind](**document["settings"] | dict(common(kinds[kind])) | dict(settings))
        policy.learning_curve = finite_array(document["learning_curve"], (-1,)).tolist()
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None
    policy.name, policy.learned, policy.training = Path(path).stem, document["learned"], document["training"]
    policy._inputs, policy._states = (list(map(str, document[key])) for key in ("inputs", "states"))
    return policy
