"""Tables that map LaTeX commands to Unicode characters, and to the kind of spacing that each one needs."""

from typing import Literal

# The kind of a symbol, which decides the spacing around it.
Kind = Literal[
    "letter", "number", "text", "binary", "relation", "open", "close", "comma", "name", "big", "space"
]

# Each string alternates between a command's name and the character for it.
_COMMANDS_BY_KIND: dict[Kind, str] = {
    "letter": """alpha α beta β gamma γ delta δ epsilon ϵ varepsilon ε zeta ζ eta η theta θ vartheta ϑ iota ι
        kappa κ varkappa ϰ lambda λ mu μ nu ν xi ξ pi π varpi ϖ rho ρ varrho ϱ sigma σ varsigma ς tau τ
        upsilon υ phi ϕ varphi φ chi χ psi ψ omega ω Gamma Γ Delta Δ Theta Θ Lambda Λ Xi Ξ Pi Π Sigma Σ
        Upsilon Υ Phi Φ Psi Ψ Omega Ω infty ∞ partial ∂ nabla ∇ hbar ℏ ell ℓ Re ℜ Im ℑ aleph ℵ wp ℘ imath ı
        jmath ȷ forall ∀ exists ∃ nexists ∄ neg ¬ lnot ¬ emptyset ∅ varnothing ∅ top ⊤ bot ⊥ angle ∠
        triangle △ square □ Box □ blacksquare ■ Diamond ◇ prime ′ dagger † ddagger ‡ degree ° checkmark ✓
        dots … ldots … dotsc … cdots ⋯ dotsb ⋯ vdots ⋮ ddots ⋱ vert | Vert ‖ | ‖ backslash \\ % % $ $ # # & &
        _ _ complement ∁ pounds £ S § sharp ♯ flat ♭ natural ♮ intercal ⊤ AA Å""",
    "binary": """pm ± mp ∓ times × div ÷ cdot · ast ∗ star ⋆ circ ∘ bullet ∙ oplus ⊕ ominus ⊖ otimes ⊗ odot ⊙
        oslash ⊘ cap ∩ cup ∪ sqcap ⊓ sqcup ⊔ uplus ⊎ wedge ∧ land ∧ vee ∨ lor ∨ setminus ∖ diamond ⋄ wr ≀
        ltimes ⋉ rtimes ⋊ veebar ⊻ bigtriangleup △""",
    "relation": """le ≤ leq ≤ ge ≥ geq ≥ leqslant ⩽ geqslant ⩾ ne ≠ neq ≠ lt < gt > ll ≪ gg ≫ approx ≈ sim ∼
        simeq ≃ cong ≅ equiv ≡ propto ∝ asymp ≍ doteq ≐ triangleq ≜ coloneqq ≔ lesssim ≲ gtrsim ≳ nleq ≰
        ngeq ≱ nless ≮ ngtr ≯ nsim ≁ ncong ≇ prec ≺ succ ≻ preceq ⪯ succeq ⪰ in ∈ notin ∉ ni ∋ subset ⊂
        supset ⊃ subseteq ⊆ supseteq ⊇ subsetneq ⊊ supsetneq ⊋ nsubseteq ⊈ sqsubseteq ⊑ mid ∣ nmid ∤
        parallel ∥ nparallel ∦ perp ⊥ vdash ⊢ dashv ⊣ models ⊨ vDash ⊨ bowtie ⋈ to → rightarrow →
        leftarrow ← gets ← leftrightarrow ↔ Rightarrow ⇒ Leftarrow ⇐ Leftrightarrow ⇔ implies ⟹ impliedby ⟸
        iff ⟺ Longrightarrow ⟹ Longleftarrow ⟸ Longleftrightarrow ⟺ longrightarrow ⟶ longleftarrow ⟵
        longleftrightarrow ⟷ mapsto ↦ longmapsto ⟼ hookrightarrow ↪ twoheadrightarrow ↠ rightleftharpoons ⇌
        uparrow ↑ downarrow ↓ nearrow ↗ searrow ↘ leadsto ⇝ therefore ∴ because ∵ triangleleft ◁
        trianglelefteq ⊴ rightleftarrows ⇄ nRightarrow ⇏ Uparrow ⇑ Downarrow ⇓""",
    "open": "{ { lbrace { lbrack [ langle ⟨ lfloor ⌊ lceil ⌈ lvert | lVert ‖ llbracket ⟦",
    "close": "} } rbrace } rbrack ] rangle ⟩ rfloor ⌋ rceil ⌉ rvert | rVert ‖ rrbracket ⟧",
    "comma": "colon :",
    "big": """sum ∑ prod ∏ coprod ∐ int ∫ iint ∬ iiint ∭ oint ∮ oiint ∯
        bigcup ⋃ bigcap ⋂ bigsqcup ⨆ bigvee ⋁
        bigwedge ⋀ bigoplus ⨁ bigotimes ⨂""",
}
_CHARACTERS_BY_KIND: dict[Kind, str] = {
    "binary": "+−∗",
    "relation": "=<>:",
    "open": "([",
    "close": ")]!",
    "comma": ",;",
}

INTEGRALS = "∫∬∭∮∯"
# Functions whose subscript goes underneath in a display formula.
NAMES_WITH_LIMITS = (
    *("lim", "limsup", "liminf", "max", "min", "sup", "inf"),
    *("det", "gcd", "Pr", "argmax", "argmin"),
)
FUNCTION_NAMES = (
    *NAMES_WITH_LIMITS,
    *("sin", "cos", "tan", "cot", "sec", "csc", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "coth"),
    *("log", "ln", "lg", "exp", "arg", "deg", "dim", "ker", "hom"),
)
# The width of each spacing command, in characters.
SPACE_WIDTHS = {**dict.fromkeys((",", ":", ";", ">", " ", "\n", "enspace"), 1), "!": 0, "quad": 2, "qquad": 4}
# Each accent as a combining character, and as a separate character for MathML.
ACCENTS = {
    **dict.fromkeys(("hat", "widehat"), ("\u0302", "^")),
    **dict.fromkeys(("tilde", "widetilde"), ("\u0303", "~")),
    **dict.fromkeys(("vec", "overrightarrow"), ("\u20d7", "→")),
    "bar": ("\u0304", "¯"),
    "overline": ("\u0305", "‾"),
    "dot": ("\u0307", "˙"),
    "ddot": ("\u0308", "¨"),
    "check": ("\u030c", "ˇ"),
    "breve": ("\u0306", "˘"),
}
# The name of the Unicode alphabet for each font command. An empty name means upright letters, and None means
# ordinary letters.
FONTS = {
    **dict.fromkeys(("mathbf", "boldsymbol", "bm", "pmb"), "BOLD"),
    **dict.fromkeys(("mathcal", "mathscr"), "SCRIPT"),
    **dict.fromkeys(("mathrm", "mathsf", "mathtt"), ""),
    **dict.fromkeys(("mathbb", "mathbbm"), "DOUBLE-STRUCK"),
    "mathfrak": "FRAKTUR",
    "mathit": None,
}

SYMBOLS: dict[str, tuple[str, Kind]] = {
    name: (character, kind)
    for kind, table in _COMMANDS_BY_KIND.items()
    for name, character in zip(table.split()[::2], table.split()[1::2], strict=True)
}
KIND_BY_CHARACTER: dict[str, Kind] = {
    character: kind for character, kind in SYMBOLS.values() if not character.isascii()
} | {character: kind for kind, characters in _CHARACTERS_BY_KIND.items() for character in characters}
