// Values reach the page only as `textContent`, `value` or text nodes, so markup in a listing stays text.
export const $ = (selector) => document.querySelector(selector);

export const STATUSES = { available: 'Available', underOffer: 'Under offer', sold: 'Sold' };

export const money = new Intl.NumberFormat('en-US', {
  style: 'currency',
  currency: 'USD',
  trailingZeroDisplay: 'stripIfInteger',
}).format;

export const counted = (count, noun) => `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
