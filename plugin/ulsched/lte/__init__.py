"""3GPP facts: BSR levels, block sizes and valid PRB counts."""
