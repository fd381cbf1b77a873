"""The first home of `ulsched.learning`. Importing either registers the environments."""

import ulsched.learning  # noqa: F401
