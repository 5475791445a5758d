"""How the estimators use the machine: tensors, threads, memory and loops. No model is here."""
