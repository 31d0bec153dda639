/** The most characters in a format string. */
export const MAX_FORMAT_LENGTH = 20_000;
/** How deep `and`, `or`, `not` and parentheses may nest. */
export const MAX_NESTING = 32;
/** The most terms in one filter. A list counts as one. */
export const MAX_TERMS = 2000;
export const MAX_LIST_LENGTH = 1_000_000;
export const MAX_PATTERN_LENGTH = 2000;
/** The most keys in a key path. */
export const MAX_PATH_LENGTH = 16;
export const MAX_ORDERINGS = 32;
