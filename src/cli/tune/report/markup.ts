/** Text for HTML or SVG, in an element or a quoted attribute. XML allows no control characters. */
export function escaped(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
