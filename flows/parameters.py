"""The flows' parameters, from which Prefect's UI builds its forms."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from povertymap.inputs.project.model import MOST_REPLICATES, ModelSettings

if TYPE_CHECKING:
    _Method = str
else:
    _Method = ModelSettings.model_fields["method"].annotation

_UNSET = "None keeps the project file's."

Method = Annotated[_Method | None, Field(description=f"The estimator. {_UNSET}")]
Bootstrap = Annotated[
    int | None, Field(ge=0, le=MOST_REPLICATES, description=f"The number of replicates. {_UNSET}")
]
Seed = Annotated[int | None, Field(ge=0, description=f"The random seed. {_UNSET}")]
RoundName = Annotated[str, Field(description="The round's name in the project file.")]
ProjectFile = Annotated[Path, Field(description="The project file, as the worker sees it.")]
Out = Annotated[
    Path | None, Field(description="The output folder. Default: output, beside the project file.")
]
Settings = Annotated[
    tuple[str, ...],
    Field(description="Overrides of the project file, each as in model.transform=log."),
]
Rebuild = Annotated[
    bool, Field(description="Read every layer again and publish, even if nothing has changed.")
]
PublishAnyway = Annotated[
    bool, Field(description="Publish even if a quality check fails. The manifest records it.")
]
