"""A saved view of the runs table. MLflow's own shows no metric, and cuts the names short."""

import json
from collections.abc import Sequence

NAME = "multic"
TAG = f"mlflow.sharedViewState.{NAME}"
NAME_COLUMN = "attributes.`Run Name`"


def saved_view(metrics: Sequence[str], created_ms: int) -> str:
    """The value of the experiment's TAG, as the UI's "Save as new view" would write it."""
    columns = [f"metrics.`{metric}`" for metric in metrics]
    state = {
        "selectedColumns": columns,
        "columnOrder": [NAME_COLUMN, *columns],
        "columnWidths": {NAME_COLUMN: 360, **dict.fromkeys(columns, 140)},
    }
    return json.dumps({"name": NAME, "createdAt": created_ms, "state": json.dumps(state)})


def runs_link(server: str, experiment_id: str, has_view: bool = True) -> str:
    """The address of an experiment's runs table."""
    link = f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"
    return f"{link}&viewStateShareKey={NAME}" if has_view else link
