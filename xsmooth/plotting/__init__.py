"""The pictures that `plot` draws: variation against lag, and fluctuation against scale."""
