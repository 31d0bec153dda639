import { ModelError, objectClass, openStack } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../support/databases.js';
import { model as plain } from './estate-model.js';

class Feature extends objectClass(plain, 'Feature') {
  name = '';
}

describe.each(databases)('a class field with the name of a property, on $kind', (database) => {
  it('is refused each time, since edits to it would never be saved', async () => {
    const db = await database.create();
    const stack = await openStack({
      model: plain.withClasses({ Feature }),
      database: db.url,
      createSchema: true,
    });
    onTestFinished(() => stack.close());
    await db.exec("INSERT INTO feature (id, name) VALUES (1, 'Garden')");
    const ec = stack.editingContext();

    expect(() => ec.insert('Feature', { name: 'Sauna' })).toThrow(/Feature\.name is a property.*field/);
    expect(ec.hasChanges).toBe(false);
    await expect(ec.fetch('Feature')).rejects.toBeInstanceOf(ModelError);
    await expect(ec.find('Feature', 1)).rejects.toBeInstanceOf(ModelError);
  });
});
