"""The Coherent Verdi V2, V5 or V6. The Verdi G speaks another protocol."""
