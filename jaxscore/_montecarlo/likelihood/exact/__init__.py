"""The likelihood with no draws, where the constant is declared or quadrature can find it."""
