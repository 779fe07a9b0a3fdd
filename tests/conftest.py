from tests.ray_fixtures import *  # noqa: F403
