"""How many runs the control array and the noise array get."""

import math

# An unused tenth of the budget is as bad as a ratio of the two sizes that is off by a factor e.
_WASTE_PENALTY = 10.0


def array_sizes(
    n_controls: int,
    n_noises: int,
    n_runs: int | None,
    n_control_runs: int | None,
    n_noise_runs: int | None,
) -> tuple[int, int]:
    """Fill in the sizes that are None, so that their product is within `n_runs`."""
    if n_runs is None:
        return n_control_runs or _usual_size(n_controls), n_noise_runs or _usual_size(n_noises)
    least = (n_control_runs or 2) * (n_noise_runs or 2)
    if n_runs < least:
        raise ValueError(
            f"n_runs={n_runs} is too few to cross {n_control_runs or 'at least 2'} control runs "
            f"with {n_noise_runs or 'at least 2'} noise runs. Raise n_runs to {least} or more"
            + (", or make the arrays smaller." if least > 4 else ".")
        )
    if n_control_runs:
        return n_control_runs, n_noise_runs or n_runs // n_control_runs
    if n_noise_runs:
        return n_runs // n_noise_runs, n_noise_runs
    return _split_budget(n_controls, n_noises, n_runs)


def _usual_size(n_factors: int) -> int:
    """Return the size that the paper's examples give an array."""
    return max(2 * n_factors + 1, 6)


def _split_budget(n_controls: int, n_noises: int, n_runs: int) -> tuple[int, int]:
    """Trade unused runs against the usual ratio of the sizes."""
    n_factors = n_controls + n_noises
    if n_runs < n_factors + 2:
        raise ValueError(
            f"n_runs={n_runs} is too few to learn the effects of {n_factors} factors. Raise it "
            f"to at least {n_factors + 2}; about {10 * n_factors} is usual."
        )
    usual_ratio = _usual_size(n_controls) / _usual_size(n_noises)

    def cost(sizes: tuple[int, int]) -> tuple[bool, int, float]:
        control, noise = sizes
        # An array of k runs or fewer cannot tell the linear effects of k factors apart.
        n_too_small = (control <= n_controls) + (noise <= n_noises)
        waste = 1 - control * noise / n_runs
        skew = math.log(control / noise / usual_ratio) ** 2
        fits_model = control * noise >= n_factors + 2
        return not fits_model, n_too_small, round(_WASTE_PENALTY * waste + skew, 9)

    # Largest control array first, so that it wins ties: controls have the rougher effects.
    return min(((size, n_runs // size) for size in range(n_runs // 2, 1, -1)), key=cost)
