"""The ledger's compiled code. It imports nothing else, so no other edit compiles it again."""
