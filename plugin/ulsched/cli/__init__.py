"""The ulsched command."""
