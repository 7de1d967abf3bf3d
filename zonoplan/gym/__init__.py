"""A shield for highway-env, as a Gymnasium wrapper. It needs the extra `gym`."""

try:
    import highway_env  # noqa: F401 (it also brings Gymnasium)
except ImportError as error:
    raise ImportError(
        f"zonoplan.gym needs the extra `gym` ({error}). In zonoplan's folder, run: pip install '.[gym]'"
    ) from None

from zonoplan.gym.wrapper import Shield

__all__ = ["Shield"]
