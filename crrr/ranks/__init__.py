"""Baseline and conditional ranks, and each row's effect on their moments. Arrays alone."""
