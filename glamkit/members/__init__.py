"""The built-in members of a stack, their fitted models, and the mixture of any members that an emulator holds."""
