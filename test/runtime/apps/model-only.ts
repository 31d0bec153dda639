export { model } from './bank.js';
