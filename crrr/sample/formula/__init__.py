"""Formulas: parsed, evaluated on the rows used, and encoded as covariates."""
