throw new RangeError('This module never loads');
