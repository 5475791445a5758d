"""What happened: the results journal, its mirror in MLflow and the UI launcher."""
