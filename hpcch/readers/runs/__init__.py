"""The folders that runs and studies leave."""
