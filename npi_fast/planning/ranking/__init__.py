"""How much each component, or each type, matters."""
