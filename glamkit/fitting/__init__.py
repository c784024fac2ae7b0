"""From runs and a recipe to an emulator."""
