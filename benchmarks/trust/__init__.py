"""Whether p-values, radii and verdicts hold. See docs/trust.md."""
