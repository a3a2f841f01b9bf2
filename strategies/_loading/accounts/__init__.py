"""What makes an account real: its flows, dividends, splits and currencies, read and checked."""
