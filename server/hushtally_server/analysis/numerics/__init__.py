"""Array routines that schemes, estimators and tests share."""
