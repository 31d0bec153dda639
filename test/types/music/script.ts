import { openStack } from 'eostack';
import { model } from './app.js';

// no threads, for scripts and tests
const stack = await openStack({ model, database: 'sqlite:music.db' });
const ec = stack.editingContext();
const album = ec.insert('Album', { title: 'Debut', artist: ec.insert('Artist', { name: 'Nova' }) });
await ec.saveChanges();
await stack.close();
console.log(album.globalID);
