import { attr, defineModel, toMany, toOne } from 'eostack';

export const model = defineModel({
  name: 'Tenants',
  entities: {
    Folder: {
      table: 'folder',
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text() },
      relationships: { notes: toMany('Note', { inverse: 'folder' }) },
    },
    Note: {
      table: 'note',
      attributes: {
        id: attr.int({ primaryKey: true }),
        tenant: attr.text({ nullable: true }),
        body: attr.text(),
      },
      relationships: { folder: toOne('Folder', { inverse: 'notes', column: 'folder_id' }) },
    },
    Label: {
      table: 'label',
      cached: true,
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text() },
    },
    Visit: {
      table: 'visit',
      attributes: { id: attr.int({ primaryKey: true }), tenant: attr.text({ nullable: true }) },
    },
  },
});
