module.exports = require('ferrocore/classic')
